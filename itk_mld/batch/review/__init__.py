"""The page on which a person looks through a cohort.

After the batch, workers draw each image from the files on the disk (`look`). The images are put in
order (`ranking`) and written into one HTML file (`page`). That file is also where the next run
finds the pictures that it need not draw again, so no copy of a scan lies hidden anywhere.
"""
