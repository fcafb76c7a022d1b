"""What a fit holds, and its labelled tables, rules, predictions and cautions."""
