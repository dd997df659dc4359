"""The encoder and remote IO, on the wire and in their companion models."""
