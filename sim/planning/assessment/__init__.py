"""What sun and wind a site has, whatever plant is built on it."""
