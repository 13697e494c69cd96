"""A site with two uplinks, under real TCP and real changes of routes."""
