"""A historian's export: its times, its tags, and the levels, flows and states that they hold."""
