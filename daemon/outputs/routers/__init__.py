"""OSPF costs for BIRD 2 and FRR."""
