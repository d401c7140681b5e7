"""Makes text from estimates and notices. Nothing parses that text again."""
