"""One simulated CMS a vendor, each following that vendor's documented behaviour."""
