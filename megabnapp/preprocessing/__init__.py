"""From a recording to clean sensors on a head. Nothing here knows of BIDS."""
