"""What reads the insides of OpenTURNS, or works round the behaviour of one version."""
