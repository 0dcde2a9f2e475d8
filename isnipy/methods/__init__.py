"""One folder for each method, named as its public function. No method imports another."""
