"""Where frames come from: dialled feeds, mlat-client and pushed Beast. All reach the pipeline as Beast bytes."""
