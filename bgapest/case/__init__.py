"""From a control file to one frozen, validated `Case`."""
