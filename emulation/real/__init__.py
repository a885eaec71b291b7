"""Running real VNFs: starting them, watching them and ending them."""
