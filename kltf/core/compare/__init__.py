"""Setting a model beside data, or beside another model."""
