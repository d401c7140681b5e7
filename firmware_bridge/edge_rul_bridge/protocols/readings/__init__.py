"""The protocols of firmware that measures capacity itself."""
