"""Where a site's lights will give a pose and how good it will be, and which signals they should send."""
