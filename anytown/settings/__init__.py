"""Every setting: its definition, how it is loaded, and the notes on those that play no part."""
