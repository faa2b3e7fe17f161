"""What things cost: tariffs, catalogues and life-cycle cost."""
