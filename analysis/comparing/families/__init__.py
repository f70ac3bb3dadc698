"""What a comparison must know of each model family. Start at `base`; `registry` lists them."""
