"""The analyses of counts and of times to event."""
