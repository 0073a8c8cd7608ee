"""Ways to predict fixation, one file each and all with one signature; and the rest of the verbs' mathematics."""
