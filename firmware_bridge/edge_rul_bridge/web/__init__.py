"""The page that tells a battery's owner what to do, and its server. Only the server needs the `web` extra."""
