"""From changes to reply bytes, link events and stored rows. Nothing else knows their form."""
