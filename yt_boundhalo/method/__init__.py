"""The stages of Weller, Ostriker, Bode & Shaw (2005). `stages.py` lists them in order."""
