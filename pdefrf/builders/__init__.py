"""Systems from what engineers have: model files, control loops and structures."""
