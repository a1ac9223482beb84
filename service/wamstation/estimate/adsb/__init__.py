"""What aircraft claim: as references for weak networks, and as statements to be checked."""
