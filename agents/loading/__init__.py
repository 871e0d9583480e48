"""From a name, a path or an object to a policy."""
