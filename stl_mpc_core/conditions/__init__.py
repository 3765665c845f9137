"""What no file says and a running fleet finds out: clutter, signals and batteries."""
