"""What the formats share for headers: axes, tracking, and words for what is lost."""
