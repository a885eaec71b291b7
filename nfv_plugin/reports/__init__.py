"""Plans and results as pages and CI output."""
