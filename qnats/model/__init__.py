"""What users describe (frozen pydantic models), and its resolution into plain numbers (stations and curves)."""
