"""What an analyst learns from recorded days. Every study clears with the engine itself."""
