"""A module or folder for each format. `catalogue.modules` says what each must have."""
