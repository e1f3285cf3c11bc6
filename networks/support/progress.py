"""Long work says where it is through the logger `anytown.progress`: each stage as INFO, each step as DEBUG."""

import logging

LOGGER = logging.getLogger("anytown.progress")
stage, step = LOGGER.info, LOGGER.debug
