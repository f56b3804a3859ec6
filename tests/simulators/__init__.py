"""A simulated CMS for every vendor. Those that the demo does not use are kept here."""

from proxy.demo import simulators
from tests.simulators.contentful import ContentfulSimulator
from tests.simulators.strapi import StrapiSimulator
from tests.simulators.wordpress import WordPressSimulator

SIMULATORS = simulators.SIMULATORS | {
    "strapi": StrapiSimulator,
    "wordpress": WordPressSimulator,
    "contentful": ContentfulSimulator,
}
