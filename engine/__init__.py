"""Our own search: tasks under one scheduler, their archive, and verification."""
