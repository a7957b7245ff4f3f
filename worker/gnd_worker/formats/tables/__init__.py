"""Tables as spreadsheets save them, for networks and recordings alike."""
