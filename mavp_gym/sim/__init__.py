"""The batched simulator behind every environment."""
