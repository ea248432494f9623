"""What the niche GA and the immune method share: chromosomes of bits, kept in niches."""
