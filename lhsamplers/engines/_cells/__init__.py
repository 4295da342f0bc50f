"""The cells of a Latin hyper-rectangle: choosing them, and placing points in them."""
