"""`size --profile`: a rising main from the ground that it crosses (Ghobadian, Heshmati and Fatemi, 2020)."""
