"""What applications use: the Rust API, the shared memory and Linux IO."""
