"""From a recording to filtered, cleaned and coregistered sensors."""
