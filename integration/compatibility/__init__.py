"""What earlier releases have promised."""
