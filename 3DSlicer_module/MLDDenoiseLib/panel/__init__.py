"""The controls, and the work that they start: Apply, Preview, Live and the comparison."""
