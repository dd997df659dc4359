"""What `scripts/trial kernel` runs in a virtual machine."""
