"""What is kept of a run besides the evidence: counts, faults, errors in metres and samples."""
