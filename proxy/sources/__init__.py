"""One adapter a vendor, and the HTTP client that they share."""
