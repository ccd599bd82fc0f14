"""EEG numerics: cleaning, quality, montages and features. Pure functions, live and offline."""
