"""Problems that grow: only the part of the factor that a change reaches is made again."""
