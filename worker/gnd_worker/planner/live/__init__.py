"""Plans for a running network, each made from the one before and the requests active now."""
