"""Material for instructors alone. It is in neither the site, the handouts nor the wheel."""
