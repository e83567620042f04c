"""A simulated plant, an embedded broker and the real daemon, in one command."""
