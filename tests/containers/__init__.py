"""What the tests that use containers share. No image is pulled: the bases are made from this machine."""
