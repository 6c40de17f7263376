"""From an OpenTURNS event to margins and their logic: thresholds, domains, parts, processes."""
