"""Trees that look for differences in one effect, beside a smooth prognosis: ``effect=``."""
